// The TypeScript types of the records in schemas/, as our codec decodes them. The source imports them from '#records'.
const { listFiles, readJson } = require('./files')

const NUMBERS = ['int', 'long', 'float', 'double']

const commentOf = ({ doc }, indent = '') => (doc ? `${indent}/** ${doc.replaceAll('*/', '* /')} */\n` : '')

function typesIn(folder) {
  const files = listFiles(folder).filter((path) => /^\w+\.avsc$/.test(path))
  const declarations = new Map()

  function declareAll(file) {
    const root = readJson(`${folder}/${file}`)
    const names = new Map()

    function typeOf(schema) {
      if (Array.isArray(schema)) return schema.map(typeOf).join(' | ')
      if (NUMBERS.includes(schema)) return 'number'
      if (typeof schema === 'string') return schema === 'bytes' ? 'Buffer' : (names.get(schema) ?? schema)
      if (schema.logicalType === 'doubles') return 'Float64Array'
      if (schema.type === 'array') return `readonly (${typeOf(schema.items)})[]`
      if (schema.type === 'map') return `Readonly<Record<string, ${typeOf(schema.values)}>>`
      if (schema.type === 'enum') return schema.symbols.map((symbol) => `'${symbol}'`).join(' | ')
      return schema.type === 'record' ? declare(schema) : typeOf(schema.type)
    }

    /** Schemas repeat the records that they share. One whose name means something else already gets its file's in front. */
    function declare(record) {
      // The codec keeps the version, a root's first field, to itself.
      const fields = record.fields.slice(record === root ? 1 : 0)
      const members = fields.map((field) => `  readonly ${field.name}: ${typeOf(field.type)}\n`)
      const shape = members.join('')
      const name = (declarations.get(record.name)?.shape ?? shape) === shape ? record.name : root.name + record.name
      const body = members.map((member, at) => commentOf(fields[at], '  ') + member).join('')
      const text = `${commentOf(record)}export interface ${name} {\n${body}}\n`
      if (text.length > (declarations.get(name)?.text.length ?? 0)) declarations.set(name, { shape, text })
      names.set(record.name, name)
      return name
    }

    declare(root)
  }

  files.forEach(declareAll)
  return Array.from(declarations.values(), ({ text }) => text).join('\n')
}

/** The frozen schemas of each earlier format are in a namespace: those of schemas/v2 in V2. */
function recordTypes() {
  const earlier = new Set(listFiles('schemas').flatMap((path) => /^v\d+\b/.exec(path) ?? []))
  const namespaceOf = (folder) => `export namespace ${folder.toUpperCase()} {\n${typesIn(`schemas/${folder}`)}}\n`
  return ['// Made by the build from schemas/.\n', typesIn('schemas'), ...Array.from(earlier, namespaceOf)].join('\n')
}

module.exports = { recordTypes }
