# A spin lock guards the pop. Only a thread that stops can show it up, if none is preempted.
replace("size_t batch_store_take(batch_store *self, void **blocks, size_t want)\n{"
    "size_t batch_store_take(batch_store *self, void **blocks, size_t want)
     {
         static atomic_bool locked;
         while (shared_update(exchange, &locked, true, acquire)) {}
         stack_peek(&self->full);
         shared_store(&locked, false, release);")
