"""What is stored, for how long and under which key, and what each side sees. No I/O, and no clock."""
