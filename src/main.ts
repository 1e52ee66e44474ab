import { control } from './cli/commands/control'
import { describe } from './cli/commands/describe'
import { compare, query } from './cli/commands/history'
import { inspect } from './cli/commands/inspect'
import { plan } from './cli/commands/plan'
import { produce } from './cli/commands/produce'
import { deadLetters, exportCommand, incidents } from './cli/commands/published'
import { reset } from './cli/commands/reset'
import { replay, run } from './cli/commands/run'
import { status } from './cli/commands/status'
import { down, up } from './cli/commands/up-down'
import { runCli } from './cli/program'
import { dashboard, monitored } from './dashboard/commands'

const commands = {
  run: monitored(run),
  replay: monitored(replay),
  produce,
  inspect,
  plan,
  status,
  dashboard,
  export: exportCommand,
  query,
  compare,
  incidents,
  control,
  'dead-letters': deadLetters,
  describe,
  reset,
  up,
  down,
}

void runCli(commands, process.argv.slice(2)).then((exitCode) => {
  // A pipe that we were reading may still be open, so the process is ended, once what it wrote has gone out.
  process.stdout.write('', () => process.stderr.write('', () => process.exit(exitCode)))
})
