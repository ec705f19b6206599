"""The one way that a tick is answered: live, in a replay and in a campaign."""
