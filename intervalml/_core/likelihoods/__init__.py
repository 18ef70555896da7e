"""What every likelihood is made of, whatever its model: its data, its steps and any penalty."""
