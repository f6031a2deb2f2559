"""Where and how code runs: compiled programs and their store, size classes, devices, hosts and memory."""
