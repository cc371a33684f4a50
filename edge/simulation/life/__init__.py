"""A generator of life without falls: random people, doing at random what legs do all day."""
