"""What a session is: settings, trials, markers, the folder on disk, import and export."""
