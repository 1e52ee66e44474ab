import { runCli } from './cli/program'
import { COMMANDS } from './commands'

void runCli(COMMANDS, process.argv.slice(2)).then((exitCode) => {
  // A pipe that we were reading may still be open, so the process is ended, once what it wrote has gone out.
  process.stdout.write('', () => process.stderr.write('', () => process.exit(exitCode)))
})
