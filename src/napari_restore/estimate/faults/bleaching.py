def find_bleaching(reader, faults, xp, monitor):
    return faults
