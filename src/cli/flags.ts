// The option table as flags, for the parser and for the manual.
import { Option as Flag } from 'commander'
import { GROUPS, type Option, flagOf } from '../config/options'

const SECURITY_HEADING = 'Security (secrets also come from variables such as TSQR_SASL_PASSWORD)'

type OptionTable = Readonly<Record<string, Option>>

export function flagsOf(taken: readonly string[]): Flag[] {
  return Object.entries<OptionTable>(GROUPS).flatMap(([group, options]) =>
    Object.entries(options)
      .filter(([name, { secret }]) => taken.includes(name) && !secret)
      .flatMap(([name, option]) => flagsFor(name, option))
      .map((flag) => flag.helpGroup(`${group === 'Security' ? SECURITY_HEADING : group}:`)),
  )
}

/** Every switch can also be turned off, for a replay or against a configuration file. */
function flagsFor(name: string, option: Option): Flag[] {
  const shownDefault = defaultTextOf(option)
  const help = shownDefault === '' ? option.help : `${option.help} (default: ${shownDefault})`
  if (option.value === undefined) {
    const isOn = option.default === true
    return [new Flag(flagOf(name), help).hideHelp(isOn), new Flag(negationOf(name), help).hideHelp(!isOn)]
  }
  const flag = new Flag(`${flagOf(name)} <${option.value}>`, help)
  return [option.repeats ? flag.argParser((value, earlier?: string[]) => [...(earlier ?? []), value]) : flag]
}

function negationOf(name: string): string {
  return flagOf(name).replace('--', '--no-')
}

function defaultTextOf(option: Option): string {
  return option.defaultText ?? (option.default === true ? '' : String(option.default ?? ''))
}

/** The cells of a group's table in the manual, with the header first. A column that would be empty is left out. */
export function manualRows(options: OptionTable): string[][] {
  const rows = Object.entries(options)
    .filter(([, { secret }]) => !secret)
    .map(([name, option]) => {
      const flag = option.default === true ? negationOf(name) : flagOf(name)
      const value = option.value === undefined ? '' : ` ${option.value.toUpperCase().replace('|', '\\|')}`
      return [`\`${flag}${value}\``, defaultTextOf(option), asSentence(option.help)]
    })
  const table = [['Flag', 'Default', 'Meaning'], ...rows]
  return rows.some(([, shown]) => shown !== '') ? table : table.map(([flag, , meaning]) => [flag, meaning])
}

function asSentence(help: string): string {
  return `${help[0].toUpperCase()}${help.slice(1).replace(/--[a-z-]+/g, '`$&`')}.`
}
