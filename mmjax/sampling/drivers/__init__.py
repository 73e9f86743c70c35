"""What calls the programs: for one run on all cores or devices, or for many runs on one."""
