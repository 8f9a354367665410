"""The challenge: a fixed set of scenarios on which any learner can be trained, scored and compared."""
