"""Reading recordings whose samples have time stamps: XDF and CSV."""
