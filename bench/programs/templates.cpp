// Input for g++: a few lines that instantiate and optimise many templates.
#include <map>
#include <string>
#include <vector>

template <int Depth> std::size_t count_words(const std::string &word)
{
    struct place {
        int lines[Depth + 1];
    };
    std::map<std::string, std::vector<place>> index;
    index[word].push_back(place{});
    if constexpr (Depth > 0)
        return index.size() + count_words<Depth - 1>(word + "s");
    else
        return index.size();
}

template std::size_t count_words<1>(const std::string &word);
