"""What the API is asked about a site's figures, answered without any knowledge of HTTP."""
