"""One file for each public function, with its result and how that is shown."""
