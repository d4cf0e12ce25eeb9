"""The teaching lab: a page that shows what the protector decides, and decides nothing itself."""
