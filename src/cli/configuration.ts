// Flags override TSQR_* variables, which override the YAML file.
import type * as Yaml from 'yaml'
import { OPTION_NAMES, type Options, SECRETS, flagOf, parseOptions, variableOf } from '../config/options'
import { readUserFile } from '../config/user-files'
import { UsageError, messageOf } from '../support/errors'
import { forTerminal } from '../support/text'

export async function configure(flags: Record<string, unknown>, env: NodeJS.ProcessEnv): Promise<Options> {
  const path = typeof flags.config === 'string' ? flags.config : env.TSQR_CONFIG
  const layerOf = (valueOf: (name: string) => unknown, label: (name: string) => string): Options =>
    parseOptions(Object.fromEntries(OPTION_NAMES.map((name) => [name, valueOf(name)])), label)
  const file = path ? await readConfigFile(path) : {}
  const variables = layerOf((name) => env[variableOf(name)] || undefined, variableOf)
  return [file, variables, layerOf((name) => flags[name], flagOf)].reduce(override)
}

/** Where there are two ways to say a thing, the higher layer's way replaces the other too. */
function override(lower: Options, higher: Options): Options {
  const result = { ...lower }
  if (higher.input !== undefined) delete result.topic
  if (higher.topic !== undefined) delete result.input
  if (higher.columns) delete result.exclude
  if (higher.inProcess) delete result.brokers
  if (higher.brokers) delete result.inProcess
  for (const name of SECRETS) if (higher[name] !== undefined) result[`${name}File`] = undefined
  return { ...result, ...higher }
}

async function readConfigFile(path: string): Promise<Options> {
  const text = await readUserFile('--config', path)
  try {
    const given = Object.entries(parseMapping(text)).map(([key, value]): [string, unknown] => [
      key.replace(/-([a-z])/g, (_, letter: string) => letter.toUpperCase()),
      value ?? undefined,
    ])
    const secret = SECRETS.find((name) => given.some(([key]) => key === name))
    if (secret)
      throw new UsageError(
        `it must hold no secret. Set ${variableOf(secret)}, or name a file with ${yamlKeyOf(secret)}-file.`,
      )
    return parseOptions(Object.fromEntries(given), yamlKeyOf)
  } catch (error) {
    // The first line only: the rest quotes the file.
    throw new UsageError(`${forTerminal(path)}: ${forTerminal(messageOf(error).split('\n')[0].replace(/:$/, '.'))}`)
  }
}

function parseMapping(written: string): object {
  // Text that is copied from a web page has no-break spaces in its indentation and after its keys.
  const text = written.replace(/^[ \u00a0]*(-\s|[\w-]+\s*:\s)?[ \u00a0]*/gm, (start) => start.replaceAll('\u00a0', ' '))
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- most commands have no file, and start sooner without it
  const content: unknown = (require('yaml') as typeof Yaml).parse(text, { logLevel: 'error' }) ?? {}
  if (typeof content === 'object' && content !== null && !Array.isArray(content)) return content
  throw new UsageError('it must map options to values, as in "window: 10s".')
}

function yamlKeyOf(name: string): string {
  return flagOf(name).slice(2)
}
