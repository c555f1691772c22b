"""Result tables, their store and their summary."""
