"""What the workbench's pages show and do, with nothing of the web in it."""
