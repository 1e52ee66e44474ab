import fc from 'fast-check'

const INTEGERS = { int: fc.integer(), long: fc.integer({ min: -(2 ** 52) + 1, max: 2 ** 52 }) }
const SCALARS = {
  ...INTEGERS,
  float: fc.float(),
  double: fc.double(),
  null: fc.constant(null),
  boolean: fc.boolean(),
  string: fc.string({ unit: 'grapheme', maxLength: 4 }),
  bytes: fc.uint8Array({ maxLength: 4 }).map((bytes) => Buffer.from(bytes)),
}

const { shape } = fc.letrec((tie) => ({
  shape: fc.oneof(
    { maxDepth: 4 },
    {
      weight: 4,
      arbitrary: fc.constantFrom(...Object.keys(SCALARS), 'double', 'enum', 'fixed').map((kind) => ({ kind })),
    },
    {
      weight: 3,
      arbitrary: fc.record({
        kind: fc.constantFrom('record', 'union', 'array', 'map'),
        parts: fc.array(tie('shape'), { minLength: 1, maxLength: 4 }),
      }),
    },
  ),
}))

/** A schema, and data for it: each `value` as avsc takes it with wrapped unions, with its `numbers` by dotted path. */
function build({ kind, parts }, name: string) {
  const within = (key, { numbers }) => numbers.map(([path, number]) => [`.${key}${path}`, number])
  if (kind in SCALARS) {
    const isNumber = /int|long|float|double/.test(kind)
    return { schema: kind, data: SCALARS[kind].map((value) => ({ value, numbers: isNumber ? [['', value]] : [] })) }
  }
  if (kind === 'enum') {
    return { schema: { type: kind, name, symbols: ['A', 'B'] }, data: fc.constant({ value: 'B', numbers: [] }) }
  }
  if (kind === 'fixed') {
    return { schema: { type: kind, name, size: 3 }, data: fc.constant({ value: Buffer.from('abc'), numbers: [] }) }
  }
  const built = parts.map((part, index) => build(part, `${name}_${index}`))
  if (kind === 'union') {
    const tagOf = ({ schema }) => schema.name ?? schema.type ?? schema
    const branches = [...new Map(built.filter(({ schema }) => !Array.isArray(schema)).map((b) => [tagOf(b), b]))]
    const wrap = ([tag, { data }]) =>
      data.map(({ value, numbers }) => ({ value: tag === 'null' ? null : { [tag]: value }, numbers }))
    return branches.length === 0
      ? built[0]
      : { schema: branches.map(([, b]) => b.schema), data: fc.oneof(...branches.map(wrap)) }
  }
  const gather = (keyOf) => (items) => ({
    value:
      kind === 'array'
        ? items.map(({ value }) => value)
        : Object.fromEntries(items.map(({ value }, i) => [keyOf(i), value])),
    numbers: items.flatMap((item, i) => within(keyOf(i), item)),
  })
  if (kind === 'record') {
    const schema = { type: kind, name, fields: built.map(({ schema: type }, i) => ({ name: `f${i}`, type })) }
    return { schema, data: fc.tuple(...built.map(({ data }) => data)).map(gather((i) => `f${i}`)) }
  }
  const items = fc.array(built[0].data, { maxLength: 3 })
  if (kind === 'array') return { schema: { type: kind, items: built[0].schema }, data: items.map(gather(String)) }
  const data = fc.tuple(items, fc.shuffledSubarray(['k', 'é x', 'with.dot'], { minLength: 3 }))
  return {
    schema: { type: kind, values: built[0].schema },
    data: data.map(([some, keys]) => gather((i) => keys[i])(some)),
  }
}

/** A random record schema with a few datums. `numbers` maps the dotted path of each number in a datum to it. */
export const schemaWithData = fc.array(shape, { minLength: 1, maxLength: 6 }).chain((parts) => {
  const { schema, data } = build({ kind: 'record', parts }, 'plant.Root')
  const datum = data.map(({ value, numbers }) => ({
    value,
    numbers: new Map(numbers.map(([path, n]) => [path.slice(1), n])),
  }))
  return fc.record({ schema: fc.constant(schema), datums: fc.array(datum, { minLength: 1, maxLength: 3 }) })
})
