// Metricbeat's events. Each holds one metricset's numbers, under the name of its module.
import { asFields, type Fields, isFields } from '../../fields/datum'
import { firstMatch } from '../../fields/patterns'
import { COUNTER_ENDING, counterIf, type Labels, type Producer, seriesNamer, textOf } from './producer'

/** An event does not say which fields are counters. These are those of the usual modules; `--rate` adds more. */
const placeInCounters = firstMatch([
  ...['system.network.*', 'system.diskio.read.*', 'system.diskio.write.*', 'system.diskio.io.time', 'system.uptime.*'],
  ...['system.process.cpu.total.value', 'system.process.cgroup.*.ns', 'system.*.ticks', 'prometheus.*.counter'],
  ...['docker.network.inbound.*', 'docker.network.outbound.*', 'docker.cpu.*.ticks', 'kubernetes.*.network.*'],
  ...['accepts', 'handled', 'requests', 'dropped'].map((field) => `nginx.stubstatus.${field}`),
])
/** The fields that tell a metricset's events apart, such as network.name, filesystem.mount_point and core.id. */
const IDENTITY = /^(?:[^.]+\.)?(?:name|id|pid|mount_point|interface|namespace)$|^labels\./
/** The same, for those that lie outside the module. */
const SHARED_IDENTITY = ['service.address', 'container.name', 'process.name', 'process.pid']
const OTHER_IDS = /\.(?:ppid|pgid)$/

export const metricbeat: Producer = {
  name: 'metricbeat',
  description: "Metricbeat's events",
  series: { by: 'host', flushMs: 15_000, guessesCounters: true },
  recognises: isEvent,
  unpacker: (by) => (datum) => {
    if (!isEvent(datum)) return 'it is not an event of Metricbeat'
    const { dataset, module = textOf(dataset).split('.')[0] } = asFields(datum.event)
    const metricset = `${textOf(datum.metricset.name)}.`
    const leaves = leavesOf(datum[textOf(module)], '')
    const labels: Labels = [
      ['host', textAt(datum, 'host.name')],
      ...SHARED_IDENTITY.map((path) => [path, textAt(datum, path)] as const),
      ...leaves
        .filter(([path]) => IDENTITY.test(path))
        .map(([path, value]) => [path.replace(metricset, '').replace(/^labels\./, ''), textOf(value)] as const),
    ]
    const sample = seriesNamer(labels, 'labels', by)
    return leaves.map(([field, value]) => {
      if (typeof value === 'string' || IDENTITY.test(field) || OTHER_IDS.test(field)) return null
      const isScraped = module === 'prometheus' && COUNTER_ENDING.test(field)
      const kind = counterIf(isScraped || placeInCounters(`${textOf(module)}.${field}`) >= 0)
      return sample({ name: textOf(module), field, value, time: datum['@timestamp'], kind })
    })
  },
}

function isEvent(datum: unknown): datum is Fields & { metricset: Fields } {
  return isFields(datum) && '@timestamp' in datum && isFields(datum.metricset) && isFields(datum.event)
}

/** The numbers, booleans and texts within a value, by their dotted paths. */
function leavesOf(value: unknown, path: string): [path: string, value: unknown][] {
  if (!isFields(value)) return path === '' || typeof value === 'object' ? [] : [[path, value]]
  return Object.entries(value).flatMap(([key, inner]) => leavesOf(inner, path === '' ? key : `${path}.${key}`))
}

function textAt(event: Fields, path: string): string {
  const [group, key] = path.split('.')
  return textOf(asFields(event[group])[key])
}
