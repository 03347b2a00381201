"""What makes the fusion center a service: its store, its outputs and its HTTP server."""
