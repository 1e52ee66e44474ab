import { objectsIn } from '../../input/fields/datum'
import { MAX_SCHEMA_BYTES, mebibytes } from '../../input/fields/limits'
import type { RegisteredSchema, SchemaId, SchemaSource } from '../../input/formats/registry'
import { TsqrError } from '../../support/errors'
import { type Logger, silentLogger } from '../../support/logger'
import { excerpt } from '../../support/text'
import { type Answer, RegistryEndpoint, type RegistryOptions } from './endpoint'

const MAX_REFERENCES = 256
const MAX_CACHED_SCHEMAS = 256
const SCHEMA_NOT_FOUND = 40403
const CONTEXT = /^:\.[^:]*:/
const READ_ONLY_MODE = 42205
/** Apicurio's own API lies beside its copy of Confluent's. */
const APICURIO_GLOBAL_IDS = '/../../registry/v2/ids/globalIds'

/** Makes no request until one is needed. Each is tried once: after an UnavailableError, it is the caller who waits. */
export function connectRegistry(options: RegistryOptions, logger: Logger = silentLogger): Registry {
  return new Registry(new RegistryEndpoint(options), logger)
}

export class Registry implements SchemaSource {
  private readonly cache = new Map<string, Promise<RegisteredSchema | null>>()
  private warnedOfReadOnly = false

  constructor(
    private readonly endpoint: RegistryEndpoint,
    private readonly logger: Logger,
  ) {}

  /** Its schemas as the readers of this topic see them. Each of a registry's contexts counts its ids anew. */
  forTopic(topic: string): SchemaSource {
    return { schemaById: (id) => this.schemaById(id, `${topic}-value`) }
  }

  schemaById(id: SchemaId, subject = ''): Promise<RegisteredSchema | null> {
    const key = `${id} ${subject}`
    const cached = this.cache.get(key)
    if (cached) return cached
    const schema = this.fetchSchema(id, subject)
    this.cache.set(key, schema)
    const [oldest] = this.cache.keys()
    if (this.cache.size > MAX_CACHED_SCHEMAS) this.cache.delete(oldest)
    // A schema never changes, but an id that is unknown now may be given out later.
    const forget = (): boolean => this.cache.delete(key)
    schema.then((found) => found ?? forget(), forget)
    return schema
  }

  /** Registers an Avro schema, unless the subject has it already. Null if a read-only registry lacks it. */
  async register(subject: string, schema: string): Promise<number | null> {
    const { endpoint } = this
    const path = `/subjects/${encodeURIComponent(subject)}`
    const written = await endpoint.send(`${path}/versions`, { schema })
    const isReadOnly = refusesWrites(written)
    // Someone else may have registered it.
    const answer = isReadOnly ? await endpoint.send(path, { schema }) : written
    const { status, body } = answer
    if (status === 200 && typeof body.id === 'number') return body.id
    if (!isReadOnly && (status === 409 || status === 422)) {
      throw new TsqrError(
        `${endpoint.name} refused our schema for the subject ${excerpt(subject)}: ${excerpt(String(body.message))}. ` +
          'Delete that subject, or turn its compatibility check off.',
      )
    }
    if (!isReadOnly || (status !== 404 && !refusesWrites(answer))) throw endpoint.unexpected(answer)
    if (!this.warnedOfReadOnly) {
      this.logger.warn(
        `${endpoint.name} is read-only for this user, and lacks the subject ${excerpt(subject)}. Records whose ` +
          "schema it lacks are framed as without a registry. For Confluent framing, have the package's schemas registered.",
      )
    }
    this.warnedOfReadOnly = true
    return null
  }

  private async fetchSchema(id: SchemaId, subject: string): Promise<RegisteredSchema | null> {
    const [kind, name] = typeof id === 'number' ? ['id', id] : id.split(' ')
    if (kind === 'globalId') return this.fetchByGlobalId(`${APICURIO_GLOBAL_IDS}/${name}?dereference=true`)
    const path = `/schemas/${kind}s/${name}`
    let answer = await this.endpoint.send(subject ? `${path}?subject=${encodeURIComponent(subject)}` : path)
    // A producer need not name its subjects after the topic, and some registries then look no further.
    if (subject && (answer.status === 404 || answer.status === 403)) answer = await this.endpoint.send(path)
    // Any other 404 is a proxy's or a wrong path's, and says nothing about the record.
    if (answer.status === 404 && answer.body.error_code === SCHEMA_NOT_FOUND) return null
    const text = this.schemaIn(answer)
    const type = typeof answer.body.schemaType === 'string' ? answer.body.schemaType : 'AVRO'
    return { type, text, references: type === 'JSON' ? [] : await this.fetchReferences(id, answer) }
  }

  /** The answer is the schema itself, with its references written in. */
  private async fetchByGlobalId(path: string): Promise<RegisteredSchema | null> {
    const answer = await this.endpoint.send(path)
    const { status, body, text } = answer
    if (status === 404 && String(body.name).endsWith('NotFoundException')) return null
    if (status !== 200 || !('type' in body || '$schema' in body)) throw this.endpoint.unexpected(answer)
    return { type: 'fields' in body ? 'AVRO' : 'JSON', text, references: [] }
  }

  private async fetchReferences(id: SchemaId, root: Answer): Promise<string[]> {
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
        const answer = await this.endpoint.send(`${path}?deleted=true`)
        const text = this.schemaIn(answer, path)
        length += text.length
        await visit(answer)
        texts.push(text)
      }
    }
    await visit(root)
    return texts
  }

  private schemaIn(answer: Answer, referencePath?: string): string {
    if (answer.status === 200 && typeof answer.body.schema === 'string') return answer.body.schema
    throw this.endpoint.unexpected(answer, referencePath)
  }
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
