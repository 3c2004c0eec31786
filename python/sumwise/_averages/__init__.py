"""The main job: averages over states of known mass, with a folder for each kind of draw."""
