import cellguard

cellguard.run()
