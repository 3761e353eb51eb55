"""The `sartwin` command. Heavy libraries load only inside the commands that need them."""
