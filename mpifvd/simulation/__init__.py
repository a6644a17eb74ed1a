"""One field in time, the observers that watch it, and jobs. No files, no ranks and no clocks."""
