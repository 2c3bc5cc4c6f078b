"""Settings for networks whose tanks, pumps and controls respond, with EPANET in the loop."""
