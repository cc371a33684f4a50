"""All that decides a fire. Nothing here knows, or needs to know, how a sensor is strapped on.

Start at `fire_control`, which joins the parts. `refusals` lists every reason not to fire, and `limits` holds
the numbers. docs/safety.md explains both.
"""
