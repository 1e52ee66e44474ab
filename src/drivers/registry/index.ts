import { objectsIn } from '../../input/fields/datum'
import { MAX_SCHEMA_BYTES, mebibytes } from '../../input/fields/limits'
import type { RegisteredSchema, SchemaId, SchemaSource } from '../../input/formats/encoding'
import { TsqrError } from '../../support/errors'
import { type Logger, silentLogger } from '../../support/logger'
import { excerpt } from '../../support/text'
import { type Answer, endpointOf, type RegistryOptions, type Send, unexpected } from './endpoint'

const MAX_REFERENCES = 256
const MAX_CACHED_SCHEMAS = 256
const SCHEMA_NOT_FOUND = 40403
const CONTEXT = /^:\.[^:]*:/
const READ_ONLY_MODE = 42205
/** Apicurio's own API lies beside its copy of Confluent's. */
const APICURIO_GLOBAL_IDS = '/../../registry/v2/ids/globalIds'

export interface Registry extends SchemaSource {
  /** Its schemas as the readers of this topic see them. Each of a registry's contexts counts its ids anew. */
  forTopic(topic: string): SchemaSource
  /** Registers an Avro schema, unless the subject has it already. Null if a read-only registry lacks it. */
  register(subject: string, schema: string): Promise<number | null>
}

/** Makes no request until one is needed. Each is tried once: after an UnavailableError, it is the caller who waits. */
export function connectRegistry(options: RegistryOptions, logger: Logger = silentLogger): Registry {
  const send = endpointOf(options)
  const cache = new Map<string, Promise<RegisteredSchema | null>>()
  let warnedOfReadOnly = false

  function schemaById(id: SchemaId, subject = ''): Promise<RegisteredSchema | null> {
    const key = `${id} ${subject}`
    const schema = cache.get(key) ?? fetchSchema(send, id, subject)
    const [oldest] = cache.set(key, schema).keys()
    if (cache.size > MAX_CACHED_SCHEMAS) cache.delete(oldest)
    // A schema never changes, but an id that is unknown now may be given out later.
    const forget = (): boolean => cache.delete(key)
    schema.then((found) => found ?? forget(), forget)
    return schema
  }

  async function register(subject: string, schema: string): Promise<number | null> {
    const path = `/subjects/${encodeURIComponent(subject)}`
    const written = await send(`${path}/versions`, { schema })
    const isReadOnly = refusesWrites(written)
    // Someone else may have registered it.
    const answer = isReadOnly ? await send(path, { schema }) : written
    const { name, status, body } = answer
    if (status === 200 && typeof body.id === 'number') return body.id
    if (!isReadOnly && (status === 409 || status === 422)) {
      const problem = `${name} refused our schema for the subject ${excerpt(subject)}: ${excerpt(String(body.message))}.`
      throw new TsqrError(`${problem} Delete that subject, or turn its compatibility check off.`)
    }
    if (!isReadOnly || (status !== 404 && !refusesWrites(answer))) throw unexpected(answer)
    const warning =
      `${name} is read-only for this user, and lacks the subject ${excerpt(subject)}. Records whose schema it lacks ` +
      "are framed as without a registry. For Confluent framing, have the package's schemas registered."
    if (!warnedOfReadOnly) logger.warn(warning)
    warnedOfReadOnly = true
    return null
  }

  return { schemaById, register, forTopic: (topic) => ({ schemaById: (id) => schemaById(id, `${topic}-value`) }) }
}

async function fetchSchema(send: Send, id: SchemaId, subject: string): Promise<RegisteredSchema | null> {
  const [kind, name] = typeof id === 'number' ? ['id', id] : id.split(' ')
  if (kind === 'globalId') return wholeSchemaIn(await send(`${APICURIO_GLOBAL_IDS}/${name}?dereference=true`))
  const path = `/schemas/${kind}s/${name}`
  let answer = await send(subject ? `${path}?subject=${encodeURIComponent(subject)}` : path)
  // A producer need not name its subjects after the topic, and some registries then look no further.
  if (subject && (answer.status === 404 || answer.status === 403)) answer = await send(path)
  // Any other 404 is a proxy's or a wrong path's, and says nothing about the record.
  if (answer.status === 404 && answer.body.error_code === SCHEMA_NOT_FOUND) return null
  const text = schemaIn(answer)
  const type = typeof answer.body.schemaType === 'string' ? answer.body.schemaType : 'AVRO'
  return { type, text, references: type === 'JSON' ? [] : await fetchReferences(send, id, answer) }
}

/** Apicurio's answer is the schema itself, with its references written in. */
function wholeSchemaIn(answer: Answer): RegisteredSchema | null {
  const { status, body, text } = answer
  if (status === 404 && String(body.name).endsWith('NotFoundException')) return null
  if (status !== 200 || !('type' in body || '$schema' in body)) throw unexpected(answer)
  return { type: 'fields' in body ? 'AVRO' : 'JSON', text, references: [] }
}

async function fetchReferences(send: Send, id: SchemaId, root: Answer): Promise<string[]> {
  const texts: string[] = []
  const visited = new Set<string>()
  let length = 0
  const visit = async (referrer: Answer): Promise<void> => {
    for (const path of referencePathsIn(referrer)) {
      if (visited.has(path)) continue
      if (visited.add(path).size > MAX_REFERENCES || length > MAX_SCHEMA_BYTES) {
        const limit = `${MAX_REFERENCES} others, or ${mebibytes(MAX_SCHEMA_BYTES)} of them`
        throw new TsqrError(`Schema ${id} of --registry refers to more than ${limit}. Register a simpler one.`)
      }
      // A subject that was deleted softly still serves the schemas that refer to it.
      const answer = await send(`${path}?deleted=true`)
      const text = schemaIn(answer, path)
      length += text.length
      await visit(answer)
      texts.push(text)
    }
  }
  await visit(root)
  return texts
}

function schemaIn(answer: Answer, referencePath?: string): string {
  if (answer.status === 200 && typeof answer.body.schema === 'string') return answer.body.schema
  throw unexpected(answer, referencePath)
}

/** A reference lies in the context of the schema that makes it, unless it names another. */
function referencePathsIn({ body }: Answer): string[] {
  const context = CONTEXT.exec(String(body.subject))?.[0] ?? ''
  return objectsIn(body.references).map(({ subject, version }) => {
    const name = Buffer.from(String(subject)).toString()
    return `/subjects/${encodeURIComponent(CONTEXT.test(name) ? name : context + name)}/versions/${Number(version)}`
  })
}

function refusesWrites({ status, body }: Answer): boolean {
  return status === 403 || status === 405 || body.error_code === READ_ONLY_MODE
}
