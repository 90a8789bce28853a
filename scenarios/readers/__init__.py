"""From users' files to tables of UTC times and numbers. Nothing is guessed in silence."""
