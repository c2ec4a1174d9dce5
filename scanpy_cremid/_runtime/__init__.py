"""What every layer needs: threads, progress, messages and checks of plain arguments."""
