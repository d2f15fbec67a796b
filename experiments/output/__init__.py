"""What a run leaves behind: its folder, tables, figures, TensorBoard logs and reports."""
