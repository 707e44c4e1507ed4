"""Shows a result as text, tables, pictures and HTML. It knows no command."""
