"""The windows. They draw a `Board`, and keep nothing but their own appearance."""
