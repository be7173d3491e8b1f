"""Tables as historians and spreadsheets save them."""
