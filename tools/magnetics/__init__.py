"""Makes and checks the iron relays' tables, by finite elements. Nothing at run time imports it."""
