"""Tables of timing residuals: text in `text`, and the arrays of enterprise in `enterprise`."""
