"""The top of the core: what joins the sensor checks, the detector and the interlock."""
