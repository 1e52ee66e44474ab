// Records as known producers write them.

export function otlpRequest(resource: object, metrics: object[]) {
  const attributes = Object.entries(resource).map(([key, stringValue]) => ({ key, value: { stringValue } }))
  return { resourceMetrics: [{ resource: { attributes }, scopeMetrics: [{ scope: { name: 's' }, metrics }] }] }
}

export function prometheusSample(name: string, labels: object, timeMs: number, value: unknown) {
  const timestamp = new Date(timeMs).toISOString().replace(/\.\d+/, '')
  return { labels: { __name__: name, ...labels }, name, timestamp, value: String(value) }
}

export function collectdList(host: string, plugin: string, type: string, timeMs: number, values: unknown[]) {
  const [dsnames, dstypes] =
    values.length === 1
      ? [['value'], ['gauge']]
      : [
          ['rx', 'tx'],
          ['derive', 'derive'],
        ]
  return {
    values,
    dstypes,
    dsnames,
    time: timeMs / 1000,
    interval: 10,
    host,
    plugin,
    plugin_instance: '',
    type,
    type_instance: '',
  }
}
