"""All that the user has said, which picture it is about, and what follows for the other images."""
