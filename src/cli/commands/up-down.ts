import { checked, whole } from '../../config/options/checks'
import type { KeptServices } from '../../drivers/embedded'
import { load } from '../../drivers/services'
import { shellWord } from '../../support/text'
import type { Command } from '../command'
import { count } from '../format'

export const up: Command = {
  summary: 'keep the embedded Kafka and Redis running; show their login',
  ownFlags: { '--port <n>': "Kafka's port, from now on" },
  examples: ['', '--port 9092', '--json'],
  async run({ options, own, terminal }) {
    const port = own.port === undefined ? undefined : checked('--port', whole(1, 65_535), own.port)
    const { defaultHome, keepServicesUp } = load.embedded()
    const services = await keepServicesUp({ home: options.home ?? defaultHome(process.env), logger: terminal }, port)
    await terminal.print(options.json ? JSON.stringify(services) : connectionText(services))
  },
}

function connectionText({ brokers: [broker], redis, sasl, clientFile }: KeptServices): string {
  return `Kafka  ${broker}
Login  SASL_PLAINTEXT with PLAIN, as ${sasl.username} with the password ${sasl.password}
Redis  ${redis}

A topic is made when a producer first writes to it. With kcat:
  kcat -P -b ${broker} -F ${shellWord(clientFile)} -t telemetry
In telegraf.conf:
  [[outputs.kafka]]
    brokers = ["${broker}"]
    topic = "telegraf"
    sasl_username = "${sasl.username}"
    sasl_password = "${sasl.password}"`
}

export const down: Command = {
  summary: 'stop them; their data stays',
  examples: [''],
  async run({ options, terminal }) {
    const { defaultHome, stopServices } = load.embedded()
    const outcome = await stopServices({ home: options.home ?? defaultHome(process.env), logger: terminal })
    if (outcome.status === 'in-use')
      terminal.info(`Kafka and Redis are in use by ${count(outcome.users, 'command')}, and will stop with the last.`)
    else terminal.info(`Kafka and Redis ${outcome.status === 'stopped' ? 'have stopped' : 'were not running'}.`)
  },
}
