"""What a study is: its file, its scenario, its parameters and its drivers."""
