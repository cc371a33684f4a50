"""What follows a possible fall: confirming it, and watching for the wearer to get up."""
