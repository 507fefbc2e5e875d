method: none  # keep the model's own C and gamma
