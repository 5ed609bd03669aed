"""Time courses: one interface, and the back ends behind it."""
