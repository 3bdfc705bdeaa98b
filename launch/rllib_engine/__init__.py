"""RLlib as a second engine. `settings` and `algorithm` import no Ray, so a kept policy opens without it."""
