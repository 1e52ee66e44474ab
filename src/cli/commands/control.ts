import { type StandingOrder, giveOrders, ordersInForce } from '../../jobs/control'
import { shellWord } from '../../support/text'
import { type Command, onRun } from '../command'

export const control: Command = {
  summary: "relearn, retire, mute or tune a job's devices, or list its orders",
  operands: {
    '[action]': 'relearn, retire, mute, unmute, sensitivity, ignore or watch',
    '[what...]': 'for sensitivity: low, normal or high; for ignore and watch: sensors or * patterns',
  },
  ownFlags: {
    '--key <device...>': 'which devices; it repeats, and takes * patterns',
    '--for <length>': 'how long to mute them, such as 2h',
  },
  examples: [
    '--job pumps',
    'relearn --job pumps --key pump-7',
    "mute --for 2h --job pumps --key 'plant-2/*'",
    "ignore 'disk.*' --job hosts --key '*'",
  ],
  run: onRun(async (run, { log, options, own, operands, terminal }) => {
    const [action, ...what] = operands
    const subject = what.length > 0 && { [action === 'sensitivity' ? 'level' : 'sensor']: what[1] ? what : what[0] }
    const request = { action, key: own.key, for: own.for, ...subject }
    const given = await giveOrders(log, run, request, terminal.warn)
    const shown = given.length > 0 ? given : await ordersInForce(log, run)
    if (options.json) await terminal.printJson(shown)
    else for (const order of shown) await terminal.print(orderText(order))
    if (given.length > 0) terminal.info('Stored. A running job obeys within seconds, and a stopped one as it starts.')
    else if (shown.length === 0) terminal.info('No order is in force.')
  }),
}

function orderText({ action, key, level, sensor = level, given, until }: StandingOrder): string {
  const what = sensor === undefined ? action : `${action} ${shellWord(sensor)}`
  return `${given}  ${what} --key ${shellWord(key)}${until === undefined ? '' : ` until ${until}`}`
}
