class PhaseRetrieval: pass
