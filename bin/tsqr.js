#!/usr/bin/env node
require('../scripts/launcher').buildOrExit()
require('../dist/bundle.js')
