"""What each analysis may be asked, and the checks that come before any work."""
