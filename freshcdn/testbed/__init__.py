"""The schedule over real sockets: the processes of a CDN, and how they are run."""
