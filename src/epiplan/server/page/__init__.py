"""What the browser is sent. The plan itself is shown by the report's own sections."""
