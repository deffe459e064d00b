"""The site under check, asked directly: its visitors, its pages, and how two responses differ."""
