import { guardReleasedMemory } from '../../src/kernels/memory'

guardReleasedMemory()
