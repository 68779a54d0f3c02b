"""The flags of `critique audit` that name files, columns and nodes."""
